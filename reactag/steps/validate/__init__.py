"""The `validate` step, which checks documents against a DTD or an XML Schema."""
