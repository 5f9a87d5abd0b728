"""Blood knowledge: stains, nuclei, cytoplasm, red cells and their measurements."""
