"""The console serves the HTTP API and the operators' page. docs/console.md describes both."""
