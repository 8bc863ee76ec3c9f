#!/bin/sh
# Grants each role what it needs, and no more. Arguments go to Kafka's own tool:
#   deploy/acls/kafka.sh --bootstrap-server HOST:PORT --command-config admin.properties
set -eu
prefix=${PREFIX:-repstream}
acls=${KAFKA_ACLS:-kafka-acls.sh}

# Workers, and the operator's commands such as publish and rebuild.
"$acls" "$@" --add --allow-principal User:worker --resource-pattern-type prefixed \
  --topic "$prefix." --operation Read --operation Write --operation Create --operation Delete \
  --operation DescribeConfigs
"$acls" "$@" --add --allow-principal User:worker --resource-pattern-type prefixed \
  --group "$prefix.state-" --operation Read --operation Delete

# The marketplace writes trades and ratings. Only moderators and the console can ban or erase.
"$acls" "$@" --add --allow-principal User:marketplace --allow-principal User:console \
  --topic "$prefix.transactions" --topic "$prefix.ratings" --operation Write
"$acls" "$@" --add --allow-principal User:moderator --allow-principal User:console \
  --topic "$prefix.moderation" --operation Write
"$acls" "$@" --add --allow-principal User:console --topic "$prefix.decisions" --operation Write

# The console measures lag and lists warnings, rejections and past moderation.
"$acls" "$@" --add --allow-principal User:console --resource-pattern-type prefixed \
  --topic "$prefix." --operation Read

# Automod reads what moderators have done, and publishes holds.
"$acls" "$@" --add --allow-principal User:automod --topic "$prefix.moderation" \
  --operation Read --operation Write
"$acls" "$@" --add --allow-principal User:automod --topic "$prefix.decisions" \
  --topic "$prefix.control" --operation Read

# Services that follow what is public, in groups whose names start with "reader".
# Only the user `insider` may also follow hidden scores.
"$acls" "$@" --add --allow-principal User:reader --allow-principal User:insider \
  --topic "$prefix.scores" --topic "$prefix.summaries" --topic "$prefix.items" --operation Read
"$acls" "$@" --add --allow-principal User:reader --allow-principal User:insider \
  --resource-pattern-type prefixed --group reader --operation Read
"$acls" "$@" --add --allow-principal User:insider --topic "$prefix.hidden" --operation Read

# The bridge, if SOURCES lists the marketplace's topics, with spaces between. It only reads those.
[ -n "${SOURCES:-}" ] || exit 0
for topic in $SOURCES "$prefix.control"; do
  "$acls" "$@" --add --allow-principal User:bridge --topic "$topic" --operation Read
done
for topic in $SOURCES; do  # so that `status` can tell the bridge's lag
  "$acls" "$@" --add --allow-principal User:worker --topic "$topic" --operation Describe
done
"$acls" "$@" --add --allow-principal User:bridge --topic "$prefix.transactions" \
  --topic "$prefix.ratings" --topic "$prefix.moderation" --topic "$prefix.rejected" \
  --operation Read --operation Write
"$acls" "$@" --add --allow-principal User:bridge --resource-pattern-type prefixed \
  --topic "$prefix.bridge-" --operation Read --operation Write --operation Create \
  --operation Delete --operation DescribeConfigs
"$acls" "$@" --add --allow-principal User:bridge --resource-pattern-type prefixed \
  --group "$prefix.bridge-" --operation Read
