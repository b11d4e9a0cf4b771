"""The results folder: atomic writes, the manifest, and reading back."""
