#!/bin/sh
# Write the sample recordings: make_samples.sh HARMONIX FOLDER
set -eu
harmonix=$1
folder=$2

# The dip comes after the first 3 s, so that one whole aggregation interval is undisturbed.
"$harmonix" synth "$folder/feeder.cfg" --phases 3 --duration 3.2 --rate 6400 --frequency 50.02 \
    --harmonic 3:1.2:20 --harmonic 5:6.8:170 --harmonic 7:2.9:-40 --harmonic 11:1.1:65 \
    --current 120 --lag 22 --current-harmonic 5:24:-100 --current-harmonic 7:9.5:50 \
    --current-harmonic 11:4.2:155 --current-harmonic 13:2.6:-70 \
    --interharmonic 183:0.5 --dip 3.06:0.08:70 --noise 0.1 --seed 1 --start-time 2025-01-06T08:00:00Z

"$harmonix" synth "$folder/socket.csv" --duration 0.6 --rate 5000 --frequency 59.97 --voltage 120 \
    --harmonic 3:2.4:180 --harmonic 5:1.5:10 --harmonic 7:0.8:-150 --harmonic 9:0.3:40 \
    --interharmonic 287.3:0.3 --noise 0.1 --seed 2

"$harmonix" synth "$folder/ringdown.csv" --duration 30 --rate 30 --frequency 0 --voltage 132800 \
    --oscillation 0.62:1.5:3:5 --oscillation 1.35:0.8:9:5 --noise 0.02 --seed 3

"$harmonix" synth "$folder/drive.cfg" --phases 3 --duration 2 --rate 3200 --frequency 49.98 \
    --current 60 --lag 10 --drive 189.6:12 --supply 0.08:0.25:540 --interharmonic 216.7:1.5 \
    --noise 0.03 --seed 4 --start-time 2025-01-06T08:01:00Z
