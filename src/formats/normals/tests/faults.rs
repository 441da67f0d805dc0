use std::os::unix::fs::FileExt;

use super::*;
use crate::formats::test_support::damaged;

#[track_caller]
fn assert_refused(path: &Path, words: &[&str]) {
    let error = read_one(path, &NormalsOptions::default()).unwrap_err();
    assert_eq!(error.exit_code(), 2);
    assert!(words.iter().all(|word| error.message.contains(word)), "{error}");
}

/// groops-devs/groops#25
#[test]
fn sinex_faults_name_file_epoch_and_parameter() {
    let (folder, text) = (tempfile::tempdir().unwrap(), Sample::new(1).sinex(1, "U"));
    let refused = |text: &str, words: &[&str]| {
        assert_refused(&save(&folder, "bad.snx", text), &[words, &["bad.snx", "epoch 2008-01-01"]].concat());
    };
    let line = |start: &str| text.lines().find(|line| line.starts_with(start)).unwrap();
    let (entry, third_row) = (line("     2     2 "), text.find("     3     3 ").unwrap());
    refused(&text[..third_row], &["cut off", "NORMAL_EQUATION_MATRIX", "C(3,0)"]);
    refused(&text[..third_row + 30], &["cut off", "C(3,0)"]);
    refused(&format!("{}%ENDSNX\n", &text[..third_row]), &["cut off", "C(3,0)"]);
    refused(&format!("{}-SOLUTION/NORMAL_EQUATION_MATRIX U\n%ENDSNX\n", &text[..third_row]), &["cut off"]);
    refused(&text.replace(entry, "     2    23 1.0"), &["column 23", "out of range", "C(3,0)"]);
    refused(&text.replace(entry, "     0     2 1.0"), &["row 0", "out of range"]);
    refused(&text.replace(entry, "     2     1 1.0"), &["outside the upper triangle"]);
    refused(&text.replace(entry, "     2     2 1e22 NaN"), &["NaN", "C(3,0) and C(4,0)"]);
    refused(&text.replace(entry, "     2     2 -1e22"), &["semi-definite at C(3,0)"]);
    let apriori = line("     2 CN");
    refused(&text.replace(apriori, &format!("{}NaN", &apriori[..47])), &["NaN", "C(3,0)"]);
    refused(&text.replace(&format!("{apriori}\n"), ""), &["APRIORI lacks C(3,0)"]);
    refused(&text.replace(" C 00022", " C 99999"), &["announces 99999"]);
}

#[test]
fn groops_faults_name_file_epoch_and_parameter() {
    let folder = tempfile::tempdir().unwrap();
    let info = Sample::new(1).groops(&folder.path().join("n_2008-04"), "dat", &[0, 10]);
    let block = folder.path().join("n_2008-04.00-00.dat");
    let bytes = fs::read(&block).unwrap();
    let refused = |bytes: &[u8], words: &[&str]| {
        fs::write(&block, bytes).unwrap();
        assert_refused(&info, &[words, &["n_2008-04", "epoch 2008-04-01"]].concat());
    };
    let with = |at: usize, word: [u8; 8]| [&bytes[..at], &word, &bytes[at + 8..]].concat();
    refused(&bytes[..75], &["cut off", "C(3,0)"]);
    refused(&with(70, f64::NAN.to_le_bytes()), &["C(2,0) and C(3,0) is NaN"]);
    refused(&with(70, 1e30_f64.to_le_bytes()), &["semi-definite", "C(3,0)"]);
    refused(&with(54, (1_u64 << 40).to_le_bytes()), &["calls for 10 x 10"]);
    refused(b"b\x01\0\0\0\0\0\0\0", &["old GROOPS binary"]);
    fs::remove_file(&block).unwrap();
    assert_refused(&info, &["lacks n_2008-04.00-00"]);
}

#[test]
fn an_edited_or_cut_packed_file_is_refused() {
    let (folder, options) = (tempfile::tempdir().unwrap(), NormalsOptions::default());
    let path = folder.path().join("packed.h5");
    NormalsSet::open(&[save(&folder, "text", Sample::new(1).sinex(1, "U"))], &options)
        .unwrap()
        .convert(0, &path)
        .unwrap();
    let offset = hdf5::File::open(&path).unwrap().dataset("matrix").unwrap().offset().unwrap();
    let file = fs::File::options().write(true).open(&path).unwrap();
    for (value, word) in [(f64::NAN, "C(2,0)"), (1.0, "checksum")] {
        file.write_all_at(&value.to_le_bytes(), offset + 8).unwrap();
        assert_refused(&path, &["packed.h5", "epoch 2008-01-01", word]);
    }
    file.set_len(offset + 100).unwrap();
    assert_refused(&path, &["packed.h5", "cut off"]);
}

#[test]
fn a_series_refuses_duplicates_and_a_mix_without_a_reference() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), Sample::new(1));
    let message =
        |paths: &[PathBuf]| NormalsSet::open(paths, &NormalsOptions::default()).unwrap_err().message;
    let first = save(&folder, "first", sample.sinex(1, "U"));
    assert!(
        message(&[first.clone(), save(&folder, "second", sample.sinex(1, "L"))]).contains("duplicate epoch")
    );
    assert!(
        message(&[first, sample.groops(&folder.path().join("n_2008-04"), "txt", &[0])]).contains("`apriori`")
    );
}

/// Damage is either refused as bad input or leaves finite equations; a cut is never read as something else.
#[test]
fn damaged_files_never_panic() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), Sample::new(1));
    let spans = save(&folder, "spans.csv", "file,start,end\nother,2008-01-01,2008-02-01\n");
    let options = NormalsOptions { spans: Some(spans.clone()), ..Default::default() };
    let inputs = [
        save(&folder, "normal", sample.sinex(1, "U")),
        save(&folder, "constrained", sample.constrained_sinex("CORR")),
        sample.groops(&folder.path().join("text_2008-04"), "txt", &[0]),
        sample.groops(&folder.path().join("binary_2008-04"), "dat", &[0, 10]),
    ];
    for input in &inputs {
        let clean = read_one(input, &options).unwrap();
        for victim in describe(input, &options).unwrap().files().into_iter().chain([spans.clone()]) {
            let original = fs::read(&victim).unwrap();
            // Headers are short, and hold most of what can go wrong.
            let (head, rest) = original.split_at(original.len().min(150));
            let bad_heads = damaged(head, 30).map(|head| [&head, rest].concat());
            let cuts = (1..40).map(|lost| original[..original.len().saturating_sub(lost)].to_vec());
            for bytes in damaged(&original, 60).chain(bad_heads).chain(cuts) {
                fs::write(&victim, &bytes).unwrap();
                match read_one(input, &options) {
                    Err(error) => assert_eq!(error.exit_code(), 2, "{error}"),
                    Ok(normals) if original.starts_with(&bytes) => {
                        assert_eq!(normals.right_side, clean.right_side, "{victim:?} cut at {}", bytes.len());
                    }
                    Ok(normals) => assert!(normals.matrix.values().iter().all(|value| value.is_finite())),
                }
            }
            fs::write(&victim, original).unwrap();
        }
    }
}
