#!/usr/bin/env bash
# Classify meshes that lie in a folder for each class. Run it in an empty folder.
set -euo pipefail
python "$(dirname "$0")/sample_data.py" meshes

dvrep train parts -o model --sample-surface 300 --center --scale
dvrep predict new_parts --model model -o predictions.csv
dvrep similar model ring/0 --count 3
