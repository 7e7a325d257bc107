"""The one view of X: sources, their blocks, and the passes that workers make over them."""
