#!/bin/sh
# Redraw the figures of plots.md and the README into the folder given.
set -eu
mkdir -p "$1"
qkdrate sweep bb84_lossy bb84_passive six_state_decoy --param loss_db=0:50:26 --optimize mu \
    --plot "$1/designs.png" > /dev/null
qkdrate sweep bb84_finite --param loss_db=0:40:21 --param rounds=1e4:1e10:19 \
    --plot "$1/map.png" --plot-style map > /dev/null
