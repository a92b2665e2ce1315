// Without `validatorUrl: null`, Swagger UI may send the schema's address to an outside service.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#swagger-ui", deepLinking: true, validatorUrl: null });
