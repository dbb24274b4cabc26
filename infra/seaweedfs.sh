#!/bin/sh
# SeaweedFS as one S3 server, with its data in the current folder. Both compose.yaml and stack.py
# start it this way. It is plain sh, since that is all that SeaweedFS's image has.
#
#   S3_PASSWORD         the secret key of `nmri`, who may do anything
#   S3_READER_PASSWORD  the secret key of `nmri-reader`, who may only read and list
#   S3_PORT, S3_BIND    where S3 listens; 9000 on 127.0.0.1 if unset
#   INNER_PORTS         seven more free ports, for SeaweedFS's own parts
set -eu

if [ "${S3_PASSWORD:?}" = "${S3_READER_PASSWORD:?}" ]; then
    echo "error: S3_READER_PASSWORD must differ from S3_PASSWORD, or readers could write" >&2
    exit 1
fi

identity() {
    secret=$(printf %s "$2" | sed 's/[\\"]/\\&/g')
    printf '{"name": "%s", "credentials": [{"accessKey": "%s", "secretKey": "%s"}], "actions": [%s]}' \
        "$1" "$1" "$secret" "$3"
}

umask 077
printf '{"identities": [%s, %s]}\n' \
    "$(identity nmri "$S3_PASSWORD" '"Admin", "Read", "List", "Write"')" \
    "$(identity nmri-reader "$S3_READER_PASSWORD" '"Read", "List"')" >identities.json

# SeaweedFS would make a third identity of these, with every right.
unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY
# One volume at a time is enough for one disk; the default is seven for each bucket.
export WEED_MASTER_VOLUME_GROWTH_COPY_1=1

# The master, the volume server and the filer ask for no login, so they always stay on loopback.
set -- ${INNER_PORTS:-9333 19333 8080 18080 8888 18888 19000}
exec weed -logtostderr=true server -dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 \
    -master.telemetry=false -master.peers=none -master.volumeSizeLimitMB=1024 \
    -master.port="$1" -master.port.grpc="$2" \
    -volume.port="$3" -volume.port.grpc="$4" \
    -volume.max=10000 -volume.minFreeSpace=100MiB -volume.preStopSeconds=0 \
    -filer -filer.port="$5" -filer.port.grpc="$6" -filer.localSocket=filer.sock \
    -s3 -s3.config=identities.json -s3.ip.bind="${S3_BIND:-127.0.0.1}" \
    -s3.port="${S3_PORT:-9000}" -s3.port.grpc="$7" -s3.localSocket=s3.sock \
    -s3.port.iceberg=0 -s3.iam=false
