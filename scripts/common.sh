# Shared by the shell scripts: the project's folder, Debian packages, and MPI's settings.
# shellcheck shell=bash

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${PETSC_DESCENT_VENV:-$root/.venv}

say() { printf 'setup: %s\n' "$*" >&2; }
die() { say "$*"; exit 2; }

# Installs those of the packages that are missing.
apt_install() {
    local package missing=() sudo=()
    for package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" != 0 ]; then
        command -v sudo >/dev/null || die "ask an administrator to run: apt-get install ${missing[*]}"
        sudo=(sudo)
    fi
    say "installing with apt-get: ${missing[*]}"
    "${sudo[@]}" apt-get update -qq >&2 || say "apt-get update failed; trying the lists as they are"
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" </dev/null >/dev/null ||
        die "could not run: apt-get install ${missing[*]}"
}

pip_install() { "$1/bin/python" -m pip install --quiet --disable-pip-version-check "${@:2}" >&2; }

# The second argument, if any, says which versions will do.
build_petsc() {
    say "compiling PETSc and petsc4py with pip; this takes 10 to 25 minutes"
    pip_install "$1" numpy cython setuptools wheel
    pip_install "$1" "petsc${2:->=3.25}"
    # With build isolation, pip would compile PETSc a second time.
    pip_install "$1" --no-build-isolation "petsc4py${2:-}"
}

# Installs the project with all its extras. petsc4py is left out: pip does not recognise every
# installed copy, and would compile another. NumPy stays at the version that petsc4py was built with.
install_project() {
    pip_install "$1" --no-deps --editable "$root"
    "$1/bin/python" - >"$1/requirements.txt" <<'PYTHON'
import re
from importlib.metadata import requires

import numpy

print(f"numpy=={numpy.__version__}")
for requirement in requires("petsc-descent"):
    if not requirement.startswith("petsc4py"):
        print(re.sub(r"(;| and) extra == .*", "", requirement))
PYTHON
    say "installing with pip: $(grep -oE '^[a-z0-9-]+' "$1/requirements.txt" | sort -u | xargs)"
    pip_install "$1" --requirement "$1/requirements.txt"
}

# Debian's build of PETSc with this scalar type and index width, such as "petsc complex".
debian_petsc() { ls -d /usr/lib/petscdir/"$1"3.*/*-"$2" | tail -n 1; }

# What mpirun needs in a container or on a laptop, and does no harm on a cluster.
# Open MPI 4 and 5 refuse root, and more ranks than cores, unless told otherwise; MPICH crawls there.
mpi_settings=(
    OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
    MPIR_CVAR_ENABLE_HEAVY_YIELD=1
)

# Makes a venv's activate script export those that the user has not set, and deactivate unset them.
add_mpi_settings() {
    local script=$1/bin/activate mark='# petsc-descent' text
    text=$(grep -v "$mark\$" "$script" | awk -v mark="$mark" '{ print } /^deactivate *\(\) *[{]/ {
        print "    eval \"unset _descent_added ${_descent_added:-}\" " mark }')
    cat >"$script" <<SCRIPT
$text
_descent_default() { $mark
    eval "[ -z \\"\\\${\${1%%=*}+set}\\" ]" || return 0 $mark
    export "\$1" $mark
    _descent_added="\${_descent_added:-} \${1%%=*}" $mark
} $mark
$(printf "_descent_default %s $mark\n" "${mpi_settings[@]}")
command -v ssh >/dev/null || _descent_default OMPI_MCA_plm_rsh_agent=false $mark
unset -f _descent_default $mark
SCRIPT
}

activate() {
    export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
    export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1} OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}
    export "${mpi_settings[@]}"
    # Open MPI's banner after a nonzero exit status would bury our one-line message.
    export OMPI_MCA_orte_execute_quiet=1 PRTE_MCA_prte_execute_quiet=1
    # These scripts stay on one machine, where Open MPI 5's TCP transport only prints warnings.
    export OMPI_MCA_btl=${OMPI_MCA_btl:-^tcp,uct,openib,ofi}
    # It wants ssh even on one machine.
    command -v ssh >/dev/null || export OMPI_MCA_plm_rsh_agent=false
}
