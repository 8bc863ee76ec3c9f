"""Each format and envelope, as its maker's serializer writes it."""

import base64
import importlib
import io
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import avro.io
import avro.schema
import fastavro
import orjson
import pytest
from cloudevents.core.bindings import kafka as cloud
from cloudevents.core.v1.event import CloudEvent
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from grpc_tools import protoc

from repstream.bridge.base.errors import RegistryDownError
from repstream.bridge.running.output import encode
from repstream.events.rejections import Rejection
from tests.support.bridging import (
    ORDERS,
    REVIEWS,
    Record,
    as_record,
    change,
    order,
    outcomes,
    review,
    translator_of,
)
from tests.support.events import MARCH_1
from tests.support.registry import Registry

WHEN = datetime(2024, 3, 1, 10, 0, 0, 250_000, UTC)
WHEN_MS = MARCH_1 * 1000 + 36_000_250
RATING = {
    "type": "rating",
    "id": "7",
    "rater": "ann",
    "ratee": "shop",
    "value": 4.5,
    "transaction": "70",
    "time": "2024-03-01T10:00:00.250000Z",
}
ROW = review(stars=4.5, time=WHEN_MS)
LOCAL_TIME = "io.debezium.time.Timestamp"
CUSTOMER = {
    "type": "record",
    "name": "shop.Customer",
    "fields": [{"name": "ref", "type": "string"}],
}
PROTOS = {
    "customer.proto": 'syntax = "proto3"; package shop; message Customer { string ref = 1; }',
    "review.proto": """
        syntax = "proto3";
        package shop;
        import "customer.proto";
        import "google/protobuf/timestamp.proto";
        import "google/protobuf/wrappers.proto";
        import "google/protobuf/struct.proto";
        enum Status { PUBLISHED = 0; HIDDEN = 1; }
        message First { int64 pk = 1; }
        message Tables {
          message Other {}
          message DateTime {
            int32 year = 1; int32 month = 2; int32 day = 3; int32 hours = 4; int32 minutes = 5;
            int32 seconds = 6; int32 nanos = 7;
          }
          message Review {
            int64 pk = 1; uint64 order_id = 2; Customer customer = 3; string shop = 4;
            google.protobuf.DoubleValue stars = 5; google.protobuf.Timestamp updated_at = 6;
            Status status = 7; repeated string tags = 8; map<string, Customer> likes = 9;
            int64 deleted_at = 10; google.protobuf.Struct meta = 11; DateTime written = 12;
          }
        }
    """,
}


@pytest.fixture
def registry():
    with Registry() as made:
        yield made


@pytest.fixture(scope="module")
def protos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protos")
    for name, text in PROTOS.items():
        (folder / name).write_text(text)
    known = importlib.resources.files("grpc_tools") / "_proto"
    outputs = [f"--python_out={folder}", f"--descriptor_set_out={folder}/shop.desc"]
    flags = [f"-I{folder}", f"-I{known}", "--include_imports", *outputs]
    assert protoc.main(["protoc", *flags, *PROTOS]) == 0
    sys.path.insert(0, str(folder))
    module = importlib.import_module("review_pb2")
    sys.path.remove(str(folder))
    return module, folder / "shop.desc"


def with_registry(registry, text=REVIEWS):
    return translator_of(f'registry = "{registry.url}"\n{text}')


def serialized(registry, kind, definition, value, field=MessageField.VALUE, **conf):
    client = SchemaRegistryClient({"url": registry.url})
    conf["subject.name.strategy.type"] = "TOPIC"
    first = (client, definition) if kind is AvroSerializer else (definition, client)
    context = SerializationContext("shop.reviews", field, [])
    return Record(kind(*first, conf=conf)(value, context), headers=tuple(context.headers))


def avro_row(time=None, customer=CUSTOMER, **more):
    types = {
        "pk": "long",
        "order_id": ["null", "long"],
        "customer": customer,
        "shop": "string",
        "stars": {"type": "bytes", "logicalType": "decimal", "precision": 3, "scale": 2},
        "updated_at": ["null", time or {"type": "long", "logicalType": "timestamp-millis"}],
        **more,
    }
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    return {"type": "record", "name": "Value", "namespace": "shop", "fields": fields}


def text(schema):
    return orjson.dumps(schema).decode()


def avro_review(time=WHEN, **more):
    return review(stars=Decimal("4.50"), time=time, **more)


def proto_review(module, **more):
    message = module.Tables.Review(pk=7, order_id=70, shop="shop", tags=["fast"], **more)
    message.customer.ref, message.stars.value, message.likes["x"].ref = "ann", 4.5, "bob"
    message.updated_at.FromDatetime(WHEN)
    return message


def connect(payload, **types):
    fields = [{"field": name, "optional": True, **kind} for name, kind in types.items()]
    return {"schema": {"type": "struct", "fields": fields}, "payload": payload}


def decimal_type(scale):
    name = "org.apache.kafka.connect.data.Decimal"
    return {"type": "bytes", "name": name, "parameters": {"scale": str(scale)}}


def cloud_record(bind, data, **attributes):
    attributes = {"type": "review.created", "source": "/shop", "time": WHEN, **attributes}
    message = bind(CloudEvent(attributes, data))
    return Record(message.value, headers=tuple(message.headers.items()))


def test_avro_with_its_times_and_decimals(registry):
    kinds = [
        ({"type": "long", "logicalType": "timestamp-millis"}, WHEN),
        ({"type": "long", "logicalType": "timestamp-micros"}, WHEN),
        ({"type": "long", "logicalType": "timestamp-nanos"}, WHEN_MS * 10**6),
        ({"type": "long", "logicalType": "local-timestamp-micros"}, WHEN.replace(tzinfo=None)),
        ({"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}, WHEN_MS * 1000),
        ({"type": "string", "connect.name": "io.debezium.time.ZonedTimestamp"}, WHEN.isoformat()),
        ({"type": "int", "logicalType": "date"}, date(2024, 3, 1)),
    ]
    never = {"type": "long", "logicalType": "timestamp-micros"}  # PostgreSQL's infinity, unread
    records = [
        serialized(
            registry,
            AvroSerializer,
            text(avro_row(kind, end=never)),
            avro_review(at, pk=n, end=2**62),
        )
        for n, (kind, at) in enumerate(kinds)
    ]
    *exact, by_date = outcomes(with_registry(registry), *records)
    assert exact == [[RATING | {"id": str(n)}] for n in range(len(exact))]
    assert by_date[0]["time"] == "2024-03-01T00:00:00Z"


def test_a_debezium_change_in_avro_with_a_reference_and_a_framed_key(registry):
    client = SchemaRegistryClient({"url": registry.url})
    client.register_schema("customer", Schema(text(CUSTOMER), "AVRO"))
    fields = [
        {"name": "before", "type": ["null", avro_row(customer="shop.Customer")]},
        {"name": "after", "type": ["null", "Value"]},
        {"name": "op", "type": "string"},
    ]
    envelope = {"type": "record", "name": "Envelope", "namespace": "shop", "fields": fields}
    schema = Schema(text(envelope), "AVRO", [SchemaReference("shop.Customer", "customer", 1)])
    created = serialized(registry, AvroSerializer, schema, change("c", avro_review()))
    key_schema = {"type": "record", "name": "Key", "fields": [{"name": "pk", "type": "long"}]}
    key = serialized(registry, AvroSerializer, text(key_schema), {"pk": 7}, MessageField.KEY).value
    rating, (retraction,) = outcomes(with_registry(registry), created, Record(None, key))
    assert rating == [RATING]
    assert (retraction["type"], retraction["rating"]) == ("retraction", "7")


def test_a_schema_named_in_a_header(registry, protos):
    conf = {"schema.id.serializer": header_schema_id_serializer}
    message = proto_review(protos[0])
    for record in (
        serialized(registry, AvroSerializer, text(avro_row()), avro_review(), **conf),
        serialized(registry, ProtobufSerializer, type(message), message, **conf),
    ):
        assert record.headers
        assert outcomes(with_registry(registry), record) == [[RATING]]


def test_protobuf_with_imports_nesting_and_a_status_that_is_not_sent(registry, protos):
    module, _ = protos
    records = [
        serialized(registry, ProtobufSerializer, type(message), message)
        for message in (proto_review(module), proto_review(module, status=1), module.First())
    ]
    translator = with_registry(registry, REVIEWS + 'unless = { status = "HIDDEN" }')
    published, hidden, other = outcomes(translator, *records)
    assert published == [RATING]
    assert hidden[0]["type"] == "retraction"
    assert other.message == "`customer.ref`, read as `rater`, is missing; the record has pk"


def test_a_json_schema_record_needs_no_registry(registry):
    record = serialized(registry, JSONSerializer, '{"title": "Review", "type": "object"}', ROW)
    assert outcomes(with_registry(registry), record) == [[RATING]]
    assert outcomes(translator_of(), record) == [[RATING]]


def test_avro_and_protobuf_without_a_registry(tmp_path, protos):
    module, descriptors = protos
    (tmp_path / "review.avsc").write_text(text(avro_row()))
    written = io.BytesIO()  # by Apache's library, which shares no code with the reader
    writer = avro.io.DatumWriter(avro.schema.parse(text(avro_row())))
    row = avro_review(pk=0)  # so that it starts with a zero byte, as a registry's framing does
    del row["status"]
    writer.write(row, avro.io.BinaryEncoder(written))
    as_avro = translator_of(f'{REVIEWS}schema = "{tmp_path}/review.avsc"')
    assert outcomes(as_avro, written.getvalue()) == [[RATING | {"id": "0"}]]
    as_proto = translator_of(f'{REVIEWS}schema = "{descriptors}"\nmessage = "shop.Tables.Review"')
    assert outcomes(as_proto, proto_review(module).SerializeToString()) == [[RATING]]


def test_a_registry_that_fails_rejects_nothing_and_an_unknown_schema_is_rejected(registry):
    record = serialized(registry, AvroSerializer, text(avro_row()), avro_review())
    registry.login = "bridge:sesame"
    url = registry.url.replace("//", "//bridge:sesame@")
    translator = translator_of(f'registry = "{url}"\n{REVIEWS}')
    for registry.failure in (503, 500, 429, 404, 403, 401):
        with pytest.raises(
            RegistryDownError, match=f"HTTP status code {registry.failure}"
        ) as error:
            outcomes(translator, record)
        assert "sesame" not in str(error.value)
    registry.failure, registry.asked = None, 0
    unknown = b"\0\0\0\1\0rest"
    rating, _, first, _ = outcomes(translator, record, record, unknown, unknown)
    assert rating == [RATING]
    assert first.message == "the registry has no schema with the id 256"
    assert registry.asked == 2
    assert "give its url under [registry]" in outcomes(translator_of(), record)[0].message


@pytest.mark.parametrize(
    ("name", "value", "time"),
    [
        ("org.apache.kafka.connect.data.Timestamp", WHEN_MS, RATING["time"]),
        ("org.apache.kafka.connect.data.Date", 19783, "2024-03-01T00:00:00Z"),
        ("io.debezium.time.Timestamp", 5000, "1970-01-01T00:00:05Z"),
        ("io.debezium.time.MicroTimestamp", 5000, "1970-01-01T00:00:00.005000Z"),
        ("io.debezium.time.NanoTimestamp", WHEN_MS * 10**6 + 999, RATING["time"]),
        ("io.debezium.time.ZonedTimestamp", "2024-03-01T11:00:00.25+01:00", RATING["time"]),
    ],
)
def test_connect_json_with_its_times_and_decimals(name, value, time):
    records = [
        connect(review(pk, "AcI=", value), stars=decimal_type(scale), updated_at={"name": name})
        for pk, scale in enumerate((2, 2, 3))  # the second is read with the first one's schema
    ]
    assert outcomes(translator_of(scale="0..5"), *records) == [
        [RATING | {"id": str(pk), "time": time, "value": stars}]
        for pk, stars in enumerate((4.5, 4.5, 0.45))
    ]


def test_values_without_a_schema():
    times = [WHEN_MS / 1000, WHEN_MS, WHEN_MS * 1000, WHEN_MS * 10**6, str(WHEN_MS * 1000)]
    times += ["2024-03-01 10:00:00.25+00", {"seconds": WHEN_MS // 1000, "nanos": 250_000_000}]
    for time in times:
        for stars in (4.5, "4.50", {"scale": 1, "value": "LQ=="}):
            assert outcomes(translator_of(), review(7.0, stars, time)) == [[RATING]]
    by_date, negative, no_scale = outcomes(
        translator_of(ORDERS),
        change("c", order(time=19783)),
        order(total={"scale": 0, "value": "/w=="}),
        order(total="B54="),
    )
    assert by_date[0]["time"] == "2024-03-01T00:00:00Z"
    assert "`total`, read as `price`, must lie between 0" in negative.message
    assert "decimal.handling.mode=string" in no_scale.message


def test_cloudevents_in_both_modes(registry):
    framed = serialized(registry, AvroSerializer, text(avro_row()), avro_review()).value
    for bind in (cloud.to_binary_event, cloud.to_structured_event):
        for data, kind in ((ROW, "application/json"), (framed, "application/avro")):
            record = cloud_record(bind, data, datacontenttype=kind)
            assert outcomes(with_registry(registry), record) == [[RATING]]
        by_attributes = REVIEWS.replace('"updated_at"', '"@event.time"')
        by_attributes += 'where = { "@event.type" = "review.created" }\n'
        by_attributes += 'deleted = { "@event.type" = "review.deleted" }\n'
        created, liked, deleted = outcomes(
            translator_of(by_attributes),
            cloud_record(bind, review(stars=4.5)),
            cloud_record(bind, review(), type="review.liked"),
            cloud_record(bind, {"pk": 7}, type="review.deleted"),
        )
        assert (created, liked, deleted[0]["type"]) == ([RATING], [], "retraction")


def test_envelopes_in_envelopes():
    wrapped = connect(change("r", ROW))
    for value in (
        wrapped,
        {"schema": None, "payload": text(ROW)},
        change("c", text(ROW)),
        change("c", ROW | {"customer": '{"ref": "ann"}'}),
        {"specversion": "1.0", "iodebeziumop": "c", "data": connect({"after": ROW})},
        {"specversion": "1.0", "data_base64": base64.b64encode(orjson.dumps(wrapped)).decode()},
        ROW | {"op": "web", "source": "app", "schema": {}, "payload": 1},
        b"\xef\xbb\xbf" + orjson.dumps(ROW),
    ):
        assert outcomes(translator_of(), value) == [[RATING]]


def test_format_names_the_framing():
    looks_wrapped = ROW | {"op": "c", "after": "the sale"}
    assert outcomes(translator_of(REVIEWS + 'format = "json"'), looks_wrapped) == [[RATING]]
    for name in ("connect", "debezium", "cloudevents"):
        (rejection,) = outcomes(translator_of(f'{REVIEWS}format = "{name}"'), ROW)
        assert name.removesuffix("s") in rejection.message.lower()


@pytest.mark.parametrize(
    ("paths", "row"),
    [
        ('"skus"', {"skus": [1, "b", None, 1]}),
        ('"skus"', {"skus": '[1, "b"]'}),
        ('"lines.*.sku"', {"lines": [{"sku": 1}, {}, {"sku": "b"}]}),
        ('["first", "second", "third"]', {"first": 1, "second": "b"}),
    ],
)
def test_the_items_of_an_order(paths, row):
    translator = translator_of(ORDERS.replace("{ id", f"{{ items = {paths}, id"))
    (listed,), (without,) = outcomes(translator, order(1, **row), order(2))
    assert (listed["items"], "items" in without) == (["1", "b"], False)


def test_an_item_with_its_parent_and_aspects():
    plan = REVIEWS + 'fields.item = "sku"\nfields.parent = "model"\n'
    row = ROW | {"sku": 5, "model": "m", "speed": "4.0", "parts": '{"delivery": 4, "note": "x"}'}
    wanted = RATING | {"item": "5", "parent": "m", "aspects": {"delivery": 4}}
    for aspects in ('aspects = "parts"', 'aspects.delivery = "speed"\nfields.aspect.fit = "fit"'):
        translator = translator_of(f"{plan}fields.{aspects}", aspects="delivery", items=True)
        good, off, bad, orphan = outcomes(
            translator,
            row,
            row | {"pk": 8, "speed": 6, "parts": {"delivery": 6}},
            row | {"pk": 9, "speed": "x", "parts": {"delivery": "x"}},
            row | {"pk": 10, "sku": None},
        )
        assert (good, off.reason) == ([wanted], "out_of_scale")
        assert "has `delivery`, which must be a number" in bad.message
        assert "`parent` needs it" in orphan.message


def test_keys_headers_joined_ids_and_constants():
    plan = """
        [[source]]
        topic = "shop.orders"
        type = "transaction"
        constants = { domain = "books" }
        [source.fields]
        id = ["@key.order", "lines.0.sku"]
        buyer = "@header.user"
        seller = "shop.id"
        time = "@timestamp"
    """
    value = {"lines": [{"sku": "a:b"}], "shop.id": 0}
    record = as_record(value, {"order": 5}, headers=(("user", b"ann"),), timestamp=WHEN_MS)
    about = {"id": "5:a\\:b", "buyer": "ann", "seller": "0", "domain": "books"}
    assert outcomes(translator_of(plan), record) == [
        [{"type": "transaction", "time": RATING["time"], **about}]
    ]


@pytest.mark.parametrize(
    ("value", "reason", "words"),
    [
        (b"", "malformed", "not valid JSON"),
        (b"[]", "malformed", "must hold an object"),
        (review(stars=None), "malformed", "`stars`, read as `value`, is missing"),
        (review(stars="NaN"), "malformed", "finite"),
        (review(stars=6), "out_of_scale", "off the scale 1..5"),
        (review(rater="shop"), "self_rating", "the same user"),
        (review(time="2999-01-01"), "future_time", "over an hour ahead"),
        (review(time=-1), "malformed", "between the years"),
        (review(pk="é" * 101), "malformed", "longer than 200 bytes"),
        (review(pk=2.0**70), "malformed", "a string or an integer"),
        (review(order=None), "malformed", "names no `transaction`"),
        (review() | {"customer": "__debezium_unavailable_value"}, "malformed", "IDENTITY FULL"),
        (change("t"), "malformed", "truncated"),
        (change("d", before={"pk": 8}), "malformed", "has not read"),
        ({"schema": {"type": "struct"}, "payload": ROW}, "malformed", "schema is faulty"),
    ],
)
def test_a_rejection_names_its_source_and_cause(value, reason, words):
    (rejection,) = outcomes(translator_of(), as_record(value, partition=3))
    shown = orjson.loads(rejection.to_json())
    assert (shown["reason"], words in shown["message"]) == (reason, True), shown
    assert shown["source"] == {"topic": "shop.reviews", "partition": 3, "offset": 0}


def counts(condition, value):
    (outcome,) = outcomes(
        translator_of(f"{REVIEWS}where = {{ x = {condition} }}"), ROW | {"x": value}
    )
    return bool(outcome)


@pytest.mark.parametrize(
    ("condition", "matching", "others"),
    [
        ("true", [True, 1, "t", "TRUE", "1"], [False, 0, "f", None, "maybe"]),
        ("false", [False, 0, "f", "0"], [True, 1, None]),
        ("0", [0, 0.0, "0", "0.00", False, {"scale": 2, "value": "AA=="}], [1, "4.50", None, "x"]),
        ("4.5", [4.5, "4.50"], [4, "45"]),
        ('"007"', ["007"], ["7"]),
        ('""', [None, ""], [0, "x", False, {"$date": 1}]),
        ('"t"', [True, 1, "t"], [False, 0, 2, "f"]),
        ("1", [True, "t", "1"], [2, "f"]),
        ('"paid"', ["paid", "paid    "], [" paid", "Paid"]),
    ],
)
def test_a_filter_compares_by_meaning(condition, matching, others):
    assert [each for each in matching + others if counts(condition, each)] == matching


def test_a_filter_on_a_decimal_without_its_scale_names_the_cure():
    (rejection,) = outcomes(translator_of(REVIEWS + "where = { x = 0 }"), ROW | {"x": "AA=="})
    assert "decimal.handling.mode=string" in rejection.message


@pytest.mark.parametrize("key", ["where", "unless", "deleted"])
@pytest.mark.parametrize("value", [["spam"], {"string": "spam"}])
def test_a_filter_on_a_list_or_an_object_is_not_passed_over(key, value):
    (rejection,) = outcomes(translator_of(f'{REVIEWS}{key}.x = "spam"'), ROW | {"x": value})
    assert "`x` is an object or a list" in rejection.message


def test_a_row_that_one_condition_takes_out_is_out_though_another_is_left_out_of_the_change():
    plan = REVIEWS + 'where.status = "published"\nunless."meta.spam" = true'
    hidden = ROW | {"status": "hidden", "meta": "__debezium_unavailable_value"}
    assert outcomes(translator_of(plan), ROW, hidden)[1][0]["type"] == "retraction"


@pytest.mark.parametrize("path", ['aspects.fit = "meta.fit"', 'aspects = "meta"'])
@pytest.mark.parametrize("form", ["{0}", '{{"{0}": "{0}"}}'], ids=["jsonb", "hstore"])
def test_a_review_stays_when_a_change_leaves_out_the_column_of_its_aspects(path, form):
    translator = translator_of(f"{REVIEWS}fields.{path}", aspects="fit", summary="live")
    unchanged = form.format("__debezium_unavailable_value")
    changes = change("c", ROW | {"meta": '{"fit": 2}'}), change("u", ROW | {"meta": unchanged})
    _, refusal = outcomes(translator, *changes)
    assert ("REPLICA IDENTITY FULL" in refusal.message, refusal.events) == (True, [])


def test_a_joined_id_is_refused_where_a_float_has_lost_its_digits():
    plan = REVIEWS.replace('id = "pk"', 'id = ["pk", "shop"]')
    assert "a string or an integer" in outcomes(translator_of(plan), review(2.0**60))[0].message


def test_a_record_that_deletes_no_row_that_can_be_told_is_rejected():
    translator = translator_of(REVIEWS + 'deleted.kind = "gone"')
    _, refusal = outcomes(translator, ROW, {"kind": "gone", "review": 7})
    assert "neither its `id` nor a row's key" in refusal.message


def test_protobufs_unset_fields_structs_and_civil_times(protos):
    module, descriptors = protos
    plan = f'{REVIEWS}schema = "{descriptors}"\nmessage = "shop.Tables.Review"\n'
    plan += 'where = { deleted_at = "" }\nunless = { "meta.status" = "spam" }\n'
    civil = {"year": 2024, "month": 3, "day": 1, "hours": 11, "nanos": 250_000_000}
    fine, spam = (proto_review(module, meta={"status": n}, written=civil) for n in ("ok", "spam"))
    for message, wanted in ((fine, [RATING]), (spam, []), (proto_review(module, deleted_at=5), [])):
        assert outcomes(translator_of(plan), message.SerializeToString()) == [wanted]
    in_paris = plan.replace('"updated_at"', '"written"') + 'timezone = "Europe/Paris"'
    assert outcomes(translator_of(in_paris), fine.SerializeToString()) == [[RATING]]


def test_debeziums_source_is_found_in_a_cloudevent():
    event = {"specversion": "1.0", "iodebeziumop": "c", "data": {"after": ROW}}
    for table, wanted in (("reviews", [RATING]), ("drafts", [])):
        translator = translator_of(REVIEWS + 'where = { "@source.table" = "reviews" }')
        assert outcomes(translator, event | {"iodebeziumtable": table}) == [wanted]


@pytest.mark.parametrize(
    ("value", "time"),
    [
        (review(time="2024-03-01 10:00:00"), "09:00"),
        (review(time="2024-03-01T10:00:00Z"), "10:00"),
        (review(time=MARCH_1 + 36_000), "10:00"),
        (change("c", review(time=(MARCH_1 + 36_000) * 10**6)), "09:00"),
        (review(time={"year": 2024, "month": 3, "day": 1, "utcOffset": "-3600s"}), "01:00"),
        (connect(ROW | {"updated_at": WHEN_MS - 250}, updated_at={"name": LOCAL_TIME}), "09:00"),
    ],
)
def test_timezone_applies_to_the_times_that_have_no_zone(value, time):
    ((event,),) = outcomes(translator_of(REVIEWS + 'timezone = "Europe/Paris"'), value)
    assert event["time"] == f"2024-03-01T{time}:00Z"


def test_a_date_as_days_is_read_where_the_record_is_known_to_be_a_tables_row():
    days, marked = review(time=19783), review(time=19783, __deleted="false")
    for plan, value in ((REVIEWS, marked), (REVIEWS + 'format = "flattened"', days)):
        assert outcomes(translator_of(plan), value)[0][0]["time"] == "2024-03-01T00:00:00Z"
    assert 'set format = "flattened"' in outcomes(translator_of(), days)[0].message


def test_avro_unions_of_decimals_and_of_references(registry):
    def priced(name, scale):
        total = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": scale}
        row = avro_row(customer="string", stars=total)
        return row | {"name": name}

    client, branches = SchemaRegistryClient({"url": registry.url}), {"Whole": 0, "Cents": 2}
    for name, scale in branches.items():
        client.register_schema(name, Schema(text(priced(name, scale)), "AVRO"))
    references = [SchemaReference(f"shop.{name}", name, 1) for name in branches]
    union = Schema(text([each.name for each in references]), "AVRO", references)
    body, row = io.BytesIO(), avro_review(customer='{"ref": "ann"}')
    fastavro.schemaless_writer(body, [priced(*e) for e in branches.items()], ("shop.Cents", row))
    framed = b"\0" + client.register_schema("union", union).to_bytes(4) + body.getvalue()
    assert outcomes(with_registry(registry), framed) == [[RATING]]


def test_a_schema_that_the_registry_learns_later_is_found(registry, monkeypatch):
    with Registry() as other:
        record = serialized(other, AvroSerializer, text(avro_row()), avro_review())
    translator = with_registry(registry)
    assert "no schema with the id 1" in outcomes(translator, record)[0].message
    serialized(registry, AvroSerializer, text(avro_row()), avro_review())
    monkeypatch.setattr("repstream.bridge.formats.registry._MISSES_KEPT_S", 0)
    assert outcomes(translator, record) == [[RATING]]


@pytest.mark.parametrize("number", [0x0080_0000_0100_0001, 0x0000_0001_0000_0001, 7])
def test_a_binary_key_that_looks_like_a_schema_id_is_only_a_key(registry, number):
    created, tombstone = (as_record(value, number.to_bytes(8)) for value in (ROW, None))
    found = outcomes(with_registry(registry), tombstone, created, tombstone)
    assert [[event["type"] for event in each] for each in found] == [[], ["rating"], ["retraction"]]


def test_a_batch_reads_as_its_records_do_one_by_one():
    """Whole columns are converted at once, unless a value in them is unusual."""
    usual = [review(pk, time=MARCH_1 + pk, rater='x},{"type":\n},{') for pk in range(5)]
    odd = [review(9, time=WHEN_MS), review("9", 4.5, "2024-03-01"), review(9, 0), review(rater="")]
    odd += [review(order=None), change("c", review(time=19783)), review() | {"customer": 1}, b"{"]
    for extra in ([], *([each] for each in odd), odd):
        values = [*usual[:2], *extra, *usual[2:]]
        batch = [as_record(value, offset=at) for at, value in enumerate(values)]
        together = [outcome for _, outcome in translator_of().translate(batch)]
        alone = outcomes(translator_of(), *values)
        assert [each for each in together if isinstance(each, Rejection)] == [
            each for each in alone if isinstance(each, Rejection)
        ]
        events = [event for each in together if isinstance(each, list) for event in each]
        expected = [event for each in alone if isinstance(each, list) for event in each]
        assert list(map(orjson.loads, encode(events))) == expected
