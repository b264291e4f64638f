// Replaces MkDocs's search, which needs a server and reads the dashes of a --flag as "without".
"use strict";

function showResults(sections) {
  const query = new URLSearchParams(location.search).get("q") ?? "";
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  const results = document.getElementById("mkdocs-search-results");
  document.getElementById("mkdocs-search-query").value = query;
  results.textContent = "";
  for (const { location: address, title, text } of sections.filter((section) => section.location.includes("#"))) {
    if (!words.length || !words.every((word) => `${title} ${text}`.toLowerCase().includes(word))) continue;
    const start = Math.max(text.toLowerCase().indexOf(words[0]) - 80, 0);
    const article = results.appendChild(document.createElement("article"));
    const heading = article.appendChild(document.createElement("h3"));
    Object.assign(heading.appendChild(document.createElement("a")), { href: address, textContent: title });
    article.appendChild(document.createElement("p")).textContent = `...${text.slice(start, start + 240)}...`;
  }
  if (!results.children.length) results.textContent = "No page has all of those words.";
}

if (document.getElementById("mkdocs-search-results")) {
  document.head.appendChild(document.createElement("script")).src = "search/search_index.js";
}
