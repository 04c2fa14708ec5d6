#!/bin/sh
# The Dockerfile's two installations into /opt/tac. pip stays outside it, and so out of the image.
set -eu
cd /needs

# With wheels at hand no index is asked, so a missing one is named at once on a closed network.
if ls ./*.whl > /dev/null 2>&1; then
    export PIP_NO_INDEX=1 PIP_FIND_LINKS=/needs
fi

pip_install() {
    /opt/pip/bin/pip --python /opt/tac/bin/python --no-cache-dir --disable-pip-version-check \
        install --constraint constraints.txt "$@"
}

case "$1" in
dependencies)
    python3 -m venv /opt/pip
    python3 -m venv --without-pip /opt/tac
    python3 > requirements.txt <<'PYTHON'
import tomllib
with open("pyproject.toml", "rb") as file:
    print(*tomllib.load(file)["project"]["dependencies"], sep="\n")
PYTHON
    pip_install --no-compile --requirement requirements.txt
    find /opt/tac/lib -type d -name tests -prune -exec rm -r {} +
    ;;
project)
    pip_install --no-deps /source
    install -m 644 /source/launch/container/*.py /opt/tac
    ;;
esac
