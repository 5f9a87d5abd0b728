name: napari-accv
display_name: ACCV blood cells
