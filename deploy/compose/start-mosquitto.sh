#!/bin/sh
# The image has no way to take a password from the environment.
set -eu
passwords=/mosquitto/data/passwords
rm -f $passwords
(umask 077 && printf 'mebrat:%s\n' "$MQTT_PASSWORD" >$passwords)
mosquitto_passwd -U $passwords
chown mosquitto:mosquitto $passwords
exec mosquitto -c /mosquitto/config/mosquitto.conf
