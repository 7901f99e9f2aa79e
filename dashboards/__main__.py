from dashboards.files import generate

for path, text in generate().items():
    path.write_text(text, newline="\n")
    print(f"Wrote {path}")
