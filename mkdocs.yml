# The manual as a site, which `make docs` builds with Zensical. docs/.nav.yml groups the pages.
site_name: lambdaplane
site_description: An emulator of an optical network's control plane
use_directory_urls: false

theme:
  font: false  # The reader's own fonts, so that a page fetches none.
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

extra_css: [site.css]
plugins: [awesome-nav, search]

markdown_extensions:
  - tables
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # The anchors that GitHub gives.
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - {name: mermaid, class: mermaid, format: !!python/name:pymdownx.superfences.fence_code_format ""}
