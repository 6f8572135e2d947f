"""The posterior for real scans."""
