//! The files that the browser loads, which are all in the binary, and the policy that keeps it from loading any other.

use std::sync::LazyLock;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::header::CONTENT_TYPE;
use sha2::{Digest, Sha256};
use warp::Reply;
use warp::reply::Response;

/// By path. `build.rs` makes the list.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/pages.rs"));

/// No string can become markup or a script. The import map cannot be a file, so it is allowed by its hash.
pub static POLICY: LazyLock<String> = LazyLock::new(|| {
    let index = built_in("/index.html").unwrap_or_default();
    let import_map = index.split("<script type=\"importmap\">").nth(1).and_then(|rest| rest.split("</script>").next());
    let hash = BASE64_STANDARD.encode(Sha256::digest(import_map.unwrap_or_default()));
    format!(
        "default-src 'self'; script-src 'self' 'sha256-{hash}'; img-src 'self' data:; base-uri 'none'; \
         form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    )
});

fn built_in(path: &str) -> Option<&'static str> {
    FILES.iter().find(|(name, _)| *name == path).map(|(_, text)| *text)
}

/// `theme` is the user's stylesheet.
pub fn file(path: &str, theme: &str) -> Option<Response> {
    let path = if path == "/" { "/index.html" } else { path };
    let text = if path == "/theme.css" { theme } else { built_in(path)? };
    let kind = match path.rsplit('.').next() {
        Some("html") => "html",
        Some("css") => "css",
        Some("js") => "javascript",
        _ => "plain",
    };
    Some(warp::reply::with_header(text.to_owned(), CONTENT_TYPE, format!("text/{kind}; charset=utf-8")).into_response())
}
