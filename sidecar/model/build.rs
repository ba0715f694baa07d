//! Generates the types of `proto/model.proto`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=proto");
    prost_build::Config::new()
        .bytes(["."])
        .type_attribute("Presence", "#[derive(serde::Deserialize, serde::Serialize)]")
        .compile_fds(protox::compile(["model.proto"], ["proto"])?)?;
    Ok(())
}
