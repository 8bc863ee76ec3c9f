"""The HTTP API and the page that operators work in. docs/console.md describes both."""
