def test_every_operation_documents_problems_and_every_post_an_example(service):
    document = service.get("/openapi.json")
    for path, operations in document["paths"].items():
        for operation in operations.values():
            errors = [answer for status, answer in operation["responses"].items() if status >= "400"]
            assert {media_type for answer in errors for media_type in answer["content"]} == {"application/problem+json"}
            assert ("security" in operation) == (path not in ("/healthz", "/readyz"))
    for name in ("JobRequest", "NewModel"):
        assert document["components"]["schemas"][name]["examples"]
