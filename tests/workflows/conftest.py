import sys

from helpers import ROOT

# Last on the path, so that the installed dasksir is still the one tested.
sys.path.append(str(ROOT))
