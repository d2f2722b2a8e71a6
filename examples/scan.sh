#!/usr/bin/env bash
# Map the land cover of a scan, in tiles of 20 m. Run it in an empty folder.
set -euo pipefail
python "$(dirname "$0")/sample_data.py" scan

dvrep train valley.csv -o model --tile 20 --label-column cover --min-points 30
dvrep predict next_valley.csv --model model -o predictions.csv
dvrep outliers model
