"""Study files: a whole job from one TOML file."""
