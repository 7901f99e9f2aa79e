#!/bin/bash
# Checks the dashboards with Grafana's own front-end packages. It needs npm and the internet, so CI leaves it out.
# Usage: tests/dashboards/check_with_grafana_packages.sh WORK_FOLDER
set -euo pipefail

here=$(readlink -f "$(dirname "$0")")
mkdir -p "${1:?give a folder to work in}" && cd "$1"
[[ -d node_modules ]] || npm install --silent --prefix . --ignore-scripts --no-audit --no-fund \
    @grafana/schema@13.2.3 @grafana/data@13.2.3 typescript@5 jsdom@26
cp "$here/check_with_grafana_packages.cjs" check.cjs
node check.cjs "$here/../../dashboards/json"
