//! Opens a page in headless Chromium, with `probe.js` acting as its reader.

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use serde_json::Value;

/// What the probe saw at first, and after each of `actions`.
pub fn visit(page: &[u8], actions: Value) -> Vec<Value> {
    visit_in(1280, page, actions)
}

/// Like [`visit`], in a window of this width.
pub fn visit_in(width: u32, page: &[u8], actions: Value) -> Vec<Value> {
    let folder = tempfile::tempdir().unwrap();
    let page = str::from_utf8(page).unwrap();
    let watch = "<script>var errors = []; onerror = (error) => errors.push(error);</script>";
    let probe = include_str!("probe.js");
    let page = format!(
        "{}<script id=actions type=application/json>{actions}</script><script type=module>{probe}</script>",
        page.replacen("<body>", &format!("<body>{watch}"), 1)
    );
    let path = folder.path().join("page.html");
    std::fs::write(&path, page).unwrap();

    let is_root = path.metadata().unwrap().uid() == 0;
    let output = Command::new("timeout")
        .arg("120")
        .arg(std::env::var_os("CHROMIUM").unwrap_or("chromium".into()))
        .args([
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-sync",
        ])
        .args([
            "--disable-background-networking",
            "--disable-component-update",
        ])
        .args([&format!("--window-size={width},900"), "--dump-dom"])
        .args(is_root.then_some("--no-sandbox"))
        .arg(format!(
            "--user-data-dir={}",
            folder.path().join("profile").display()
        ))
        .arg(format!("file://{}", path.display()))
        .output()
        .unwrap();
    let dom = String::from_utf8_lossy(&output.stdout);
    let Some((_, seen)) = dom.split_once("<script id=\"seen\" type=\"application/json\">") else {
        let log = String::from_utf8_lossy(&output.stderr);
        panic!("the probe did not finish; is `chromium` on PATH, or named by CHROMIUM?\n{log}");
    };
    let seen: Vec<Value> = serde_json::from_str(seen.split_once("</script>").unwrap().0).unwrap();
    assert_eq!(seen.last().unwrap()["errors"], Value::Array(Vec::new()));
    seen
}
