"""The stage that turns GNSS files into the archive's daily MP1rms."""
