import os
import sys

if sys.version_info < (3, 8):
    sys.exit("configs need Python 3.8 or later")

# Our modules stay inside their package, so that they never hide a config's neighbours.
package_parent = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
sys.path[0] = package_parent
from config_evaluator.evaluation import main

sys.path.remove(package_parent)
main()
