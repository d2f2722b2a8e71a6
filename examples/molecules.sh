#!/usr/bin/env bash
# Predict the energies of molecules from extended XYZ files. Run it in an empty folder.
set -euo pipefail
python "$(dirname "$0")/sample_data.py" molecules

dvrep train known.xyz -o model --label-column energy
dvrep predict candidates.xyz --model model -o predictions.csv
