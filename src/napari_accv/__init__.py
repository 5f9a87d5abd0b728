"""Blood-cell segmentation with the Allen–Cahn Chan–Vese model."""
