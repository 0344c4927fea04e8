#!/bin/sh
# Runs rope-stream in a container. After a failure it waits before it ends, since Docker would start
# it again at once, and repeating a wrong password locks a camera's account.
trap 'is_stopping=yes; kill -TERM "$child" 2>/dev/null' TERM INT
exec 3<&0 # A command in the background would not get the standard input.
rope-stream "$@" <&3 &
child=$!
wait "$child"
code=$?
if [ -n "$is_stopping" ]; then
    wait "$child" # The signal ended the first wait. The files are still being closed.
elif [ "$code" = 1 ] || [ "$code" = 2 ]; then
    echo "Mend the cause above, and restart the container. It does nothing until then." >&2
    sleep 2147483647 &
    child=$!
    wait "$child"
fi
exit "$code"
