"""What a tissue is like: its speckle, its spectrum and its attenuation, from the scan's own samples."""
