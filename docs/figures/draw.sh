#!/bin/sh
# Redraw the six figures of Coles, Metodiev and Lütkenhaus (2016) into the folder given.
set -eu
mkdir -p "$1"
out=$(cd "$1" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# copy NAME [FORMULA]: a bundled protocol, with a known rate to draw dashed beside ours.
copy() {
    qkdrate examples "$1" > "$1.yaml"
    [ $# -eq 1 ] || printf '\ncompare:\n  theory: %s\n' "$2" >> "$1.yaml"
}

# both NAME OPTION...: one sweep by each method, to NAME-tight.json and NAME-paper.json.
both() {
    name=$1
    shift
    qkdrate sweep "$name.yaml" "$@" -o "$name-tight.json"
    qkdrate sweep "$name.yaml" "$@" -o "$name-paper.json" --method golden-thompson
}

copy bb84 '1 - 2 * h(Q)'
both bb84 --param Q=0:0.13:27
copy six_state '1 - h(3 * Q / 2) - 3 * Q / 2 * log2(3)'
both six_state --param Q=0:0.13:27
qkdrate plot bb84-*.json six_state-*.json --title "BB84 and six-state" -o "$out/1-bb84-six-state.png"

copy mdi_bb84 'pz^2 * (1 - 2 * h(Q))'
both mdi_bb84 --param Q
qkdrate plot mdi_bb84-*.json -o "$out/2-mdi.png"

copy mubs 'log2(d) - 2 * h(Q) - 2 * Q * log2(d - 1)'
both mubs --param Q=0:0.28:29 --param d=6,8,10
qkdrate plot mubs-*.json --title "Two bases in dimension d" -o "$out/3-two-bases.png"

copy mubs
both mubs --param Q --param n
qkdrate plot mubs-*.json --title "n bases in dimension 5" -o "$out/4-n-bases.png"
for n in 2 3 4 5 6; do
    qkdrate threshold mubs.yaml --param Q --set n=$n -o "threshold-$n.json"
done
qkdrate plot threshold-*.json --title "n bases in dimension 5" -o "$out/4-thresholds.png"

copy tilted_bb84
both tilted_bb84 --param theta --param used
qkdrate plot tilted_bb84-*.json -o "$out/5-tilted-basis.png"

copy b92
both b92 --param theta --param p=0,0.01,0.02,0.03,0.04,0.05
qkdrate plot b92-*.json -o "$out/6-b92.png"
