#!/bin/bash
# Retakes the screenshots in this folder from the real window, on a new training
# desk. Needs Xvfb, xdotool and ImageMagick. On a slow machine set PAUSE higher.
set -euo pipefail
cd "$(dirname "$0")"
pause=${PAUSE:-1}
work=$(mktemp -d)
started=()
trap 'for pid in "${started[@]}"; do kill "$pid" && wait "$pid" || true; done; rm -rf "$work"' EXIT

go build -o "$work/samdesk" ../..
mkfifo "$work/display"
Xvfb -displayfd 3 -screen 0 1024x700x24 -nolisten tcp -noreset 3>"$work/display" 2>/dev/null &
started+=($!)
read -r number <"$work/display"
export DISPLAY=:$number
SAMDESK_TRAINING=$work/training XDG_CONFIG_HOME=$work FYNE_THEME=light FYNE_SCALE=1 "$work/samdesk" --training &
started=($! "${started[@]}")
window=$(timeout 120 xdotool search --sync --onlyvisible --name Samdesk)
xdotool windowmove "$window" 0 0 windowfocus "$window" mousemove 1020 696 sleep "$pause"

keys() { for key; do xdotool key "$key" sleep "$pause"; done; }
words() { xdotool type "$1"; sleep "$pause"; }
click() { xdotool mousemove "$1" "$2" sleep 0.2 click 1 sleep "$pause" mousemove 1020 696 sleep "$pause"; }
snap() { import -window root png:- | convert - +dither -colors 128 -strip "PNG8:$1.png"; }

click 400 370
keys Return
snap issue-review
keys Return space space
click 320 415
snap issue-run
click 340 270
keys Escape

keys ctrl+t; words "canteen 2001"; keys Return
snap desk
keys ctrl+3; words 12.50
snap till
keys ctrl+4; click 400 295
snap sams
keys ctrl+5; click 400 295
snap keys
