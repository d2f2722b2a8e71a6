#!/usr/bin/env bash
# Tell what happens when, in a long recording with several channels. Run it in an empty folder.
set -euo pipefail
python "$(dirname "$0")/sample_data.py" recording

dvrep train monday.csv -o model --kind series --coordinates sway,lift,turn --label-column activity \
    --window 64 --stride 48
dvrep predict tuesday.csv --model model -o predictions.csv
