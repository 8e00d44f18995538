#!/bin/sh
# Installs Java with the system's package manager, where it is absent and no password is needed.
set -eu
if "${JAVA_HOME:+$JAVA_HOME/bin/}java" -version 2>&1 | grep -Eq 'version "(1[7-9]|[2-9][0-9])'; then
    exit 0
fi
has() { command -v "$1" > /dev/null; }
if [ "$(id -u)" = 0 ]; then
    as_root=""
elif sudo -n true 2> /dev/null; then
    as_root="sudo -n"
else
    as_root=none
fi
if [ "$as_root" != none ] && has apt-get; then
    $as_root apt-get update -qq
    $as_root apt-get install -y -qq openjdk-17-jre-headless || $as_root apt-get install -y -qq openjdk-21-jre-headless
elif [ "$as_root" != none ] && has dnf; then
    $as_root dnf install -y java-21-openjdk-headless || $as_root dnf install -y java-17-openjdk-headless
elif has brew; then
    brew install openjdk@17
    brew link --force openjdk@17
else
    echo "Spark needs Java 17 or 21, and this user may not install it. Install it, or set JAVA_HOME." >&2
    exit 1
fi
