//! Generates the types, the client and the server of the protocol between members.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=proto");
    println!("cargo:rerun-if-changed=../model/proto");
    tonic_prost_build::configure()
        .build_transport(false)
        .generate_default_stubs(true)
        .bytes(".")
        .btree_map(".")
        .extern_path(".podtable.model.v1", "::podtable_model::wire")
        .compile_fds(protox::compile(["peer.proto"], ["proto", "../model/proto"])?)?;
    Ok(())
}
