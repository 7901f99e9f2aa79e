#!/bin/sh
# Gives .env, beside this file, a random value for each password that compose.yaml needs and it lacks.
set -eu
cd "$(dirname "$0")"
umask 077
touch .env
if [ -n "$(tail -c 1 .env)" ]; then echo >>.env; fi
sed -n 's/.*[$]{\([A-Z_]*\):?.*/\1/p' compose.yaml | sort -u | while read -r name; do
    grep -q "^$name=." .env || echo "$name=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')" >>.env
done
echo "The passwords are in $PWD/.env. Now run: docker compose up --build"
