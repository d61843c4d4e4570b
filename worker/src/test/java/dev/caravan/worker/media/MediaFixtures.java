package dev.caravan.worker.media;

import java.awt.image.BufferedImage;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import com.google.protobuf.ByteString;
import java.io.IOException;
import javax.imageio.ImageIO;
import java.io.InputStream;
import java.util.stream.IntStream;
import java.util.SplittableRandom;
import static java.nio.charset.StandardCharsets.UTF_8;

/** Pictures and sounds for tests. */
public final class MediaFixtures {
 private MediaFixtures() {}

 /** The pictures among them are 48 by 32: red and green above blue and grey, or grey all over. */
 public static ByteString stored(String name) throws IOException {
  try (InputStream in = MediaFixtures.class.getResourceAsStream("/media/" + name)) { return ByteString.readFrom(in); } }

 /** A PNG of coloured squares. */
 public static ByteString picture(int width, int height, long seed) throws IOException {
  BufferedImage image = new BufferedImage(width, height, BufferedImage.TYPE_INT_RGB);
  for (int at = 0; at < width * height; at++) { image.setRGB(at % width, at / width, new SplittableRandom(seed << 32 | (at % width / 8) << 16 | at / width / 8).nextInt()); }
  ByteString.Output png = ByteString.newOutput();
  ImageIO.write(image, "png", png);
  return png.toByteString(); }

 /** A WAV of a rising tone, in 16 bits. */
 public static ByteString sound(int rate, int channels, int frames) {
  int bytes = 2 * channels * frames;
  ByteBuffer wav = ByteBuffer.allocate(44 + bytes).order(ByteOrder.LITTLE_ENDIAN).put("RIFF".getBytes(UTF_8)).putInt(36 + bytes).put("WAVEfmt ".getBytes(UTF_8)).putInt(16).putShort((short) 1).putShort((short) channels)
   .putInt(rate).putInt(2 * channels * rate).putShort((short) (2 * channels)).putShort((short) 16).put("data".getBytes(UTF_8)).putInt(bytes);
  IntStream.range(0, channels * frames).forEach(at -> wav.putShort((short) (9000 * Math.sin(Math.pow(at, 1.3) / 100))));
  return ByteString.copyFrom(wav.array()); }
}
