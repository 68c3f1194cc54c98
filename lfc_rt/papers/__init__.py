"""The figures that the three papers print, as TOML, and their comparison with ours."""
