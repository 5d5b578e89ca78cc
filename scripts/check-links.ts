/** Checks that the docs' links lead to files and headings, and that each file which a page or a comment names exists. */
import { existsSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { filesIn, report } from "./files.ts";

const LINK = /\]\(([^)\s]+)[^)]*\)|\b(?:src|href)="([^"]+)"|^\[[^\]]+\]: +(\S+)/gm;
const PATH = /(?<![\w./-])(?:src|tests|training|scripts|bench|docs)\/[\w./-]*(?:\.(?:ts|py|md)\b|\/(?=`))/g;
/** The files that docs/adding-a-method.md has its reader write. */
const EXAMPLE = /\/shuffle\.\w+$/;

const withoutBlocks = (page: string): string => page.replace(/^```.*?^```/gms, "");

/** As GitHub makes them. A repeated heading gets a number. */
function anchorsOf(page: string): string[] {
  const slugs = [...withoutBlocks(page).matchAll(/^#+ (.+)$/gm)].map(([, heading = ""]) =>
    heading
      .replace(/\]\([^)]*\)/g, "")
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, i) => {
    const earlier = slugs.slice(0, i).filter((other) => other === slug).length;
    return earlier ? `${slug}-${earlier}` : slug;
  });
}

/** Links to other sites are left alone, since checking those would need a network. */
export function brokenLinks(file: string, page: string): string[] {
  const prose = withoutBlocks(page).replace(/`[^`\n]*`/g, "");
  const links = [...prose.matchAll(LINK)].map(([, inline, html, defined]) => inline ?? html ?? defined ?? "");
  return links.flatMap((link) => {
    if (/^[a-z]+:/.test(link)) return [];
    const [path, anchor] = link.split("#").map(decodeURIComponent);
    const target = path ? posix.join(posix.dirname(file), path) : file;
    if (path && !existsSync(target)) return `${file} links to ${link}, which does not exist`;
    if (!anchor || !target.endsWith(".md")) return [];
    const anchors = anchorsOf(path ? readFileSync(target, "utf8") : page);
    return anchors.includes(anchor) ? [] : `${file} links to ${link}, and that page has no such heading`;
  });
}

export const missingPaths = (file: string, text: string): string[] =>
  (text.match(PATH) ?? [])
    .filter((path) => !existsSync(path) && !EXAMPLE.test(path))
    .map((path) => `${file} names ${path}, which does not exist`);

function complaints(): string[] {
  const pages = ["README.md", ...filesIn(["docs", "public", "tests"], /\.md$/)];
  const code = filesIn(["src", "scripts", "bench", "training"], /\.(ts|py)$/);
  return [
    ...pages.flatMap((file) => brokenLinks(file, readFileSync(file, "utf8"))),
    ...[...pages, ...code].flatMap((file) => missingPaths(file, readFileSync(file, "utf8"))),
  ];
}

report(import.meta.url, complaints, "Every link and path in the docs leads somewhere.");
