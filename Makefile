BIN := .venv/bin

.PHONY: protos
protos:
	$(BIN)/python -m grpc_tools.protoc -Iprotos --python_out=services --mypy_out=quiet:services \
		--plugin=protoc-gen-mypy=$(BIN)/protoc-gen-mypy protos/gridcarve/v1/*.proto
	$(if $(wildcard protos/gridcarve/v1/service.proto),$(BIN)/python -m grpc_tools.protoc -Iprotos --grpc_python_out=services --mypy_grpc_out=quiet:services \
		--plugin=protoc-gen-mypy_grpc=$(BIN)/protoc-gen-mypy_grpc protos/gridcarve/v1/service.proto)
