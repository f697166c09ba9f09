"""What every layer needs: errors, progress, safe writing, the stored format and distances."""
