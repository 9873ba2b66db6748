"""From bytes on disk to named columns, whatever the file holds."""
