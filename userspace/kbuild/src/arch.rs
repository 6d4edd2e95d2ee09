//! What Linux's build system calls each kind of processor, and where it keeps that one's files.

use frap_host::Arch;

pub(crate) struct LinuxArch {
    /// For `ARCH=`, and its folder under `arch`.
    pub(crate) name: &'static str,
    /// The option that only its configurations have.
    pub(crate) option: &'static str,
    /// The bootable image, which is also the goal that makes it.
    pub(crate) image: &'static str,
    /// Programs that building a module runs, beyond those under `scripts`.
    pub(crate) tools: &'static [&'static str],
}

impl LinuxArch {
    pub(crate) fn of(arch: Arch) -> Self {
        match arch {
            Arch::X86_64 => Self {
                name: "x86",
                option: "X86_64",
                image: "bzImage",
                tools: &["tools/objtool/objtool"],
            },
            Arch::Arm64 => Self {
                name: "arm64",
                option: "ARM64",
                image: "Image",
                tools: &[],
            },
        }
    }

    /// Where the built image is in the tree.
    pub(crate) fn image_path(&self) -> String {
        format!("arch/{}/boot/{}", self.name, self.image)
    }
}
