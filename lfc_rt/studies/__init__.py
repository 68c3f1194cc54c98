"""The shipped studies, as TOML, and the reader of any study."""
