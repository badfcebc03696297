"""The colours of every figure and page."""

# Okabe and Ito's colours, which stay apart under the common colour vision deficiencies.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
PURPLE = "#cc79a7"
SKY = "#56b4e9"
YELLOW = "#f0e442"
BLACK = "#000000"
GREY = "#777777"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
"""For lines, in this order. Yellow is too pale for them."""

SITE_COLOURS = (ORANGE, BLUE, GREEN, PURPLE, VERMILION, SKY, "#ddcc77", "#332288", "#882255")
"""No grey, which stands for a cell without a path. The last three are Paul Tol's."""
NO_PATH_GREY = "#8d939c"
LIGHT_GREY = "#e6e6e6"

SIGHT_COLOURS = {"los": BLUE, "nlos": VERMILION}
MATERIAL_COLOURS = {"brick": "#d9c3b0", "glass": "#c5e1f0"}
MATERIAL_EDGE_COLOURS = {"brick": "#93745f", "glass": "#4f8fb5"}
TREE_COLOUR = "#4f9d69"
