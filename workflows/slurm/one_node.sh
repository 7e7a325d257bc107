#!/bin/bash
# Starts or stops a one-node Slurm on loopback, to try the workflows without a cluster.
# It needs root and Debian's slurmctld, slurmd, slurm-client and munge, and keeps everything in DIR.
#
#   workflows/slurm/one_node.sh start DIR && export SLURM_CONF=DIR/slurm.conf
#   workflows/slurm/one_node.sh stop DIR
set -euo pipefail
usage="usage: $0 start|stop DIR"
folder=$(realpath -m "${2:?$usage}")
export SLURM_CONF=$folder/slurm.conf

start() {
    local host port
    host=$(hostname -s)
    # Slurm's daemons listen on the address of the host's name.
    if ! getent ahostsv4 "$host" | head -1 | grep -q '^127\.'; then
        echo "$host must resolve to a loopback address; add it to /etc/hosts" >&2
        exit 2
    fi
    port=${SLURM_FIRST_PORT:-16817}
    mkdir -p "$folder"/{state,spool}
    (umask 077 && head -c 1024 /dev/urandom > "$folder/munge.key")
    cat > "$SLURM_CONF" <<END
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(getconf _NPROCESSORS_ONLN) RealMemory=$(awk '/MemTotal/ {print int($2 / 1100)}' /proc/meminfo)
PartitionName=main Nodes=ALL Default=YES DefMemPerCPU=1000 State=UP
END
    munged --force --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
        --pid-file "$folder/munged.pid" --log-file "$folder/munged.log" --seed-file "$folder/munge.seed"
    slurmctld
    slurmd
    for _ in $(seq 60); do
        [ "$(sinfo --noheader --format %t 2> /dev/null)" = idle ] && return
        sleep 0.5
    done
    echo "the node did not come up; see the logs in $folder" >&2
    exit 1
}

stop() {
    scancel --partition main 2> /dev/null || true
    for daemon in slurmd slurmctld munged; do
        pid=$(cat "$folder/$daemon.pid" 2> /dev/null) || continue
        [ "$(cat "/proc/$pid/comm" 2> /dev/null)" = $daemon ] || continue
        kill "$pid"
        timeout 5 tail --pid "$pid" --sleep-interval 0.1 -f /dev/null || true
    done
}

case $1 in
    start | stop) "$1" ;;
    *) echo "$usage" >&2 && exit 2 ;;
esac
