# The upgrade test builds release 0.1.0 from the history, which a shallow clone lacks.
debian git
afterwards bash -c '[[ $(git rev-parse --is-shallow-repository) == false ]] || git fetch --quiet --unshallow'
