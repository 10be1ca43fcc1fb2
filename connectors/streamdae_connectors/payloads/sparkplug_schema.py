"""The fields of the Sparkplug B payload that hold readings. Protobuf skips the others."""

from functools import cache
from typing import Any

# Message, then each field's name, number and type; a star marks a repeated field. Names are read as bytes,
# so that one in a wrong encoding does not spoil its message.
_SCHEMA = {
    "Payload": "timestamp 1 uint64, metrics 2 *Metric, seq 3 uint64, uuid 4 bytes, body 5 bytes",
    "Metric": "name 1 bytes, alias 2 uint64, timestamp 3 uint64, datatype 4 uint32, is_historical 5 bool, "
    "is_null 7 bool, properties 9 PropertySet, int_value 10 uint32, long_value 11 uint64, "
    "float_value 12 float, double_value 13 double, boolean_value 14 bool, template_value 18 Template",
    "PropertySet": "keys 1 *bytes, values 2 *PropertyValue",
    "PropertyValue": "type 1 uint32, int_value 3 uint32, long_value 4 uint64",
    "Template": "metrics 2 *Metric, is_definition 5 bool",
}
_PACKAGE = "streamdae.sparkplug"


@cache
def payload_class() -> Any:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package=_PACKAGE, syntax="proto2")
    for message_name, fields in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for name, number, kind in map(str.split, fields.split(",")):
            label = kinds.LABEL_REPEATED if kind.startswith("*") else kinds.LABEL_OPTIONAL
            field = message.field.add(name=name, number=int(number), label=label)
            if (kind := kind.lstrip("*")) in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{_PACKAGE}.{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(f"{_PACKAGE}.Payload"))
