# bash completion for gcadvisorctl

_gcadvisorctl() {
    local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local command='' choices='' i

    # Bash makes three words of --flag=value.
    if [[ $word == = ]]; then
        word=''
    elif [[ $previous == = ]]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    for ((i = 1; i < COMP_CWORD; i++)); do
        if [[ $command =~ ^(run|doctor)$ && ${COMP_WORDS[i]} == -- ]]; then
            if declare -F _command_offset >/dev/null; then
                _command_offset $((i + 1))
            else
                mapfile -t COMPREPLY < <(compgen -c -- "$word")
            fi
            return
        fi
        [[ -z $command && ${COMP_WORDS[i]} =~ ^(run|recommend|status|top|log|watch|plot|metrics|collect|release|memory|doctor|tune|collectors)$ ]] &&
            command=${COMP_WORDS[i]}
    done

    case $previous in
    --policy) choices='adaptive paper divisor:' ;;
    --listen | --max-heaps | --max-workloads) return ;;
    # The names are on the lines that are not indented.
    --collector) choices=$("${COMP_WORDS[0]}" collectors 2>/dev/null | grep '^[^ ]') ;;
    --summary) [[ ${COMP_WORDS[COMP_CWORD]} == = || ${COMP_WORDS[COMP_CWORD - 1]} == = ]] &&
        mapfile -t COMPREPLY < <(compgen -f -- "$word") && return
        choices='--limit --' ;;
    --socket | --root | --output | -o)
        mapfile -t COMPREPLY < <(compgen -f -- "$word")
        return
        ;;
    --limit | --floating | --lifetime | --deviation | --regions) return ;;
    --pid | --lines | --delay | --iterations | -n | -d) return ;;
    *)
        case $command:$word in
        :-*) choices='--json --socket --help --version' ;;
        :*) choices='run recommend status top log watch plot metrics collect release memory doctor tune collectors' ;;
        run:*) choices='--policy --collector --summary --thorough --limit --socket --help --' ;;
        recommend:*) choices='--json --socket --help' ;;
        top:*) choices='--delay --iterations --socket --help' ;;
        metrics:*) choices='--listen --max-heaps --max-workloads --socket --help' ;;
        collectors:*) choices='--json --help' ;;
        memory:-*) choices='--pid --root --json --socket --help' ;;
        doctor:-*) choices='--pid --json --socket --help --' ;;
        doctor:*)
            mapfile -t COMPREPLY < <(compgen -c -- "$word")
            return
            ;;
        tune:-*) choices='--limit --output --collector --studies --floating --lifetime --deviation
            --regions --json --help' ;;
        tune:*)
            mapfile -t COMPREPLY < <(compgen -f -- "$word")
            return
            ;;
        status:-*) choices='--json --socket --help' ;;
        log:-*) choices='--follow --lines --json --socket --help' ;;
        watch:-*) choices='--figures --json --socket --help' ;;
        plot:-*) choices='--output --socket --help' ;;
        *:-*) choices='--no-block --json --socket --help' ;;
        # Pids only: compgen would expand a heap's name, which any user can choose.
        *) choices=$("${COMP_WORDS[0]}" metrics 2>/dev/null |
            sed -n 's/^gcadvisor_heap_bytes{id="[0-9]*",pid="\([0-9]*\)".*/\1/p') ;;
        esac
        ;;
    esac
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -F _gcadvisorctl gcadvisorctl
