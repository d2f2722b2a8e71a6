#!/usr/bin/env bash
# Diagnose images from a table of typed cells, scored on unseen patients. Run it in an empty folder.
set -euo pipefail
python "$(dirname "$0")/sample_data.py" cells

dvrep train cells.csv -o model --id-column patient --id-column image --coordinates x,y \
    --type-column cell_type --label-column diagnosis --groups patient
dvrep predict new_cells.csv --model model -o predictions.csv
