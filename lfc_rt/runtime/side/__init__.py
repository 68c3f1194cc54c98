"""The other process: it records, shows and answers `ctl`, and may block without harm."""
