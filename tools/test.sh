# Sourced by ./run after set-up. `run_tests ARGS...` is `./run test ARGS...`.

# Runs every check, so that one run shows all that is wrong.
lint() (
    local status=0
    cd "$root"
    say "ruff check"
    ruff check --quiet . || status=1
    say "ruff format"
    ruff format --quiet --check . || status=1
    say "mypy"
    mypy || status=1
    say "clang-format"
    find . \( -name '.?*' -o -path './build*' \) -prune -o -type f \
        \( -name '*.cc' -o -name '*.cpp' -o -name '*.c' -o -name '*.h' -o -name '*.hpp' \) -print0 |
        xargs -0 -r clang-format --dry-run --Werror || status=1
    return $status
)

run_tests() {
    local arg previous= args=() slow=false paths=false status=0
    for arg; do
        if [[ $arg == --slow ]]; then
            slow=true
        else
            args+=("$arg")
            case $previous in
                -k | -m | --ignore | --deselect | --basetemp | --junitxml) ;; # the option's value
                *) [[ $arg == -* || $arg != */* && ! -e ${arg%%::*} ]] || paths=true ;;
            esac
        fi
        previous=$arg
    done
    if $slow; then args=(-m slow "${args[@]}"); fi
    if $paths; then exec pytest -c "$root/pyproject.toml" "${args[@]}"; fi

    # The install tests share their builds, so each group stays on one worker.
    local all=(pytest -c "$root/pyproject.toml" "$root/tests" -n 2 --dist loadgroup)
    if $slow; then exec "${all[@]}" "${args[@]}"; fi
    lint || status=1
    "${all[@]}" -m "not slow" "${args[@]}" || return
    ((status == 0)) || die "the tests passed, but a linter above did not"
}
