"""What every route relies on: access, request bodies, idempotency, error answers and the OpenAPI document."""
